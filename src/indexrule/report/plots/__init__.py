"""The plots of the HTML page."""
