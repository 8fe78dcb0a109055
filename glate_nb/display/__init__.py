"""Tables, text and plots, as pure functions of tidy frames."""
