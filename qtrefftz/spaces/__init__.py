"""One module or folder for each kind of space. The driver runs any of them over cells."""
