"""Closed-loop beamforming and nullforming, on simulated radios or USRPs."""
