"""Problems to optimise: the standard test suites, and users' own."""
