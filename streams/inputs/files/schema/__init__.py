"""Works out what a table's columns mean, and which of its rows are wanted."""
