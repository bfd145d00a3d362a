"""The methods, one file each. A method takes a `Run`, offers it candidates, and says why it ended."""
