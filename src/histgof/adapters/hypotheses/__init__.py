"""From every form of hypothesis to expected yields."""
