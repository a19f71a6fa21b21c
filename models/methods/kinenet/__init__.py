"""KineNet: one convolutional model for any set of worn sensors, with prediction intervals."""
