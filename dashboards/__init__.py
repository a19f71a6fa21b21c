"""Results as people read them: in a terminal, in one HTML file, or in the app. Everything is fetched by SQL."""
