"""Named variables: from the genes that an algorithm varies to the user's values, and back.

A point has three forms:

    genes    What an algorithm sees: a box in which equal steps matter alike. A logarithmic variable
             is its logarithm, and every discrete variable is an integer.
    x        The same numbers in the user's units, as in `Result.x`. A `Choice` is its position.
    by name  A dict: of Python values for one point ("params"), or of tensors for a batch.

    genes ── Decoder.decode ─▶ x ── Space.params, Space.tensors ──▶ by name
    genes ◀─ Space.genes ───── x ◀─ x0.as_numbers ───────────────── by name

The algorithms and the loop work on genes, though they often call their points `x` too. Different
genes can have one value, so an algorithm that must recognise equal points asks the `Decoder`.

variables.py  `Real`, `Integer` and `Choice`, as the user writes them
parse.py      Checking those, which gives a `Space`
space.py      The `Space`, on the host
domains.py    The numbers that one variable can take, and its gene
options.py    The labels of a `Choice`'s options, and finding an option by its value
decoder.py    Genes to x, on the search's device
x0.py         Reading and checking points that the user gives
saving.py     The variables as plain data

Worker processes load variables.py, space.py, domains.py and options.py, so those do not import
torch.
"""
