"""An answer as text, CSV, JSON or an HTML page."""
