"""Problems written for other programs."""
