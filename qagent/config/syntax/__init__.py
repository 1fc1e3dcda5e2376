"""Reading text: files, INI, values and a command's words."""
