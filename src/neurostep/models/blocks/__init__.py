"""Signal processing, geometry and training code that decoders share. Internal."""
