"""Unit commitment problems: data, files, formulations, pricing and a checker."""
