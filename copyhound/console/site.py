"""Adds the console to the application."""

from fastapi import FastAPI, Request, Response

from copyhound.api.problems import Problem


def add_console(app: FastAPI) -> None:
    pass


def problem_page(request: Request, problem: Problem) -> Response:
    return problem.response()
