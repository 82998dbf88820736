"""A page for each calculator, made from the schemas of its question and its answer."""

from trialdraw.web.calculators.pages import router

routers = [router]
