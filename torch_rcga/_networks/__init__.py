"""The weights of a torch.nn.Module as a problem.

module_problem.py  `ModuleProblem`: a loss on data, through forward.py and batches.py
policy_problem.py  `PolicyProblem`: a return, through rollouts.py and environments.py
module_caller.py   How both call one module with many sets of weights
dense_layers.py    A faster way on a CPU, for the layers of a plain multilayer perceptron

A pickled problem names the classes here and their attributes; see _old_pickles.py before renaming.
"""
