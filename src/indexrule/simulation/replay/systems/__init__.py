"""The systems that take a job's priority once, when it arrives. Each is one module."""
