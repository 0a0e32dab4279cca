"""Reading and writing the files of an output folder: checkpoint, history, summary and VTKHDF."""
