"""Bootstraps, bias studies, intervals and tests of fit."""
