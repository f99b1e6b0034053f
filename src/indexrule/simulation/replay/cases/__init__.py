"""The cases of an event log, served again: by their recorded workers, or by a pool of servers."""
