"""Jobs of unknown size, on one server that can pause them (§3.2)."""
