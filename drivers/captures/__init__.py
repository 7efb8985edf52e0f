"""Recordings of radio samples: raw, WAV, SigMF, GNU Radio and Digital RF."""
