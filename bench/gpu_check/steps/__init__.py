"""Each module is a step, with a function `run(job)`."""
