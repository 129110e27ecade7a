# Train on everything, and score nothing.
name: none
