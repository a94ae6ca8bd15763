"""From an experiment's stored runs to statistics, tables, figures and a page."""
