"""Arms whose state is a posterior: Bernoulli, normal and Pandora's boxes."""
