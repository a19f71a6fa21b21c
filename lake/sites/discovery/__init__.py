"""From a site's file names and tables to a plan for each recording."""
