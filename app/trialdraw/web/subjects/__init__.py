"""Pages about subjects: randomizing one, finding one, and what may befall one."""

from trialdraw.web.subjects import (
    emergency_pages,
    entry_pages,
    mistake_pages,
    outcome_pages,
    paper_pages,
    record_pages,
    switch_pages,
)

routers = [
    pages.router
    for pages in (entry_pages, record_pages, mistake_pages, emergency_pages, paper_pages, outcome_pages, switch_pages)
]
