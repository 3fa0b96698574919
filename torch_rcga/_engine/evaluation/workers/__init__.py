"""Calling the user's functions in other processes.

pool.py          Sharing out the tasks, and what happens when a worker dies or takes too long
process.py       One worker: starting it, talking to it and ending it, and its own loop
process_tree.py  Ending the programs that a worker has started
user_state.py    Finding what the objective holds that does not reach a worker as it should
digests.py       Comparing such values between processes

The workers load these files, so none of them imports torch.
"""
