"""The recurrence whose solutions lie nearest to the data, and the choice among a table of such."""
