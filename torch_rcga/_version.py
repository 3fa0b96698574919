"""The version of torch-rcga, for the package metadata, results and checkpoints."""

VERSION = "0.8.0"

# Files and pickles that record no version are from the two releases that had this one.
VERSION_BEFORE_RECORDING = "0.1.0"
