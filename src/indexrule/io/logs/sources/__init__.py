"""The file formats that only event logs have."""
