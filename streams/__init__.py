"""Everything in Crowdix that touches the world. The command line is its interface; the modules are private."""
