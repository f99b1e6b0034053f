"""Every kind of arm, and the arrival of new ones."""
