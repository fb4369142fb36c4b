"""Specs, splitting, counterexamples, and checks against simulation."""
