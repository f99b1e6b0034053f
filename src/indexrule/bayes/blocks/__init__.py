"""The forward-looking Gittins rule, which splits a block of subjects between arms."""
