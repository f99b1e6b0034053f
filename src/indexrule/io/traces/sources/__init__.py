"""One module for each program or format that writes traces."""
