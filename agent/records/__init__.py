"""The records and notices that tell users what a run does."""
