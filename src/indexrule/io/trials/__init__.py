"""The results of a trial, from a row for each arm or a row for each subject."""
