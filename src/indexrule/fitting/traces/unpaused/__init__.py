"""Workers, clusters and LLM servers: a job gets its priority once, when it arrives."""
