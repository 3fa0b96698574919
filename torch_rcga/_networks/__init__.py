"""The weights of a torch.nn.Module as a problem."""
