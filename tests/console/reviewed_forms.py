"""Sends a form, and then its review, as a browser without scripts would."""

import html
import re
from html.parser import HTMLParser


class Form(HTMLParser):
    """What a browser would send for the form with the review button, untouched."""

    def __init__(self, text):
        super().__init__()
        self.fields, self._open = {}, None
        self.feed(next(form for form in text.split("<form") if "Review the change" in form))

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        if tag in ("select", "textarea"):
            self._open = (tag, self.fields.setdefault(given["name"], []))
            self._open[1].append("")
        elif tag == "option" and "selected" in given:
            self._open[1][-1] = given["value"]
        elif tag == "input" and "name" in given and (given["type"] != "checkbox" or "checked" in given):
            self.fields.setdefault(given["name"], []).append(given.get("value", "on").replace("\n", ""))

    def handle_data(self, data):
        if self._open and self._open[0] == "textarea":
            self._open[1][-1] += data.replace("\n", "\r\n")

    def handle_endtag(self, tag):
        if tag in ("select", "textarea"):
            self._open = None


async def send(visitor, path, changed, **query):
    return await visitor.post(path, Form((await visitor.get(path, **query)).text).fields | changed, **query)


async def confirm(visitor, review):
    assert 'value="save"' in review.text, review.text
    form, fields = review.text.split('<form class="bar"')[1], {"step": ["save"]}
    for name, value in re.findall(r'type="hidden" name="([^"]*)" value="([^"]*)"', form):
        fields.setdefault(name, []).append(html.unescape(value))
    saved = await visitor.http.post(html.unescape(re.search(r'action="([^"]*)"', form)[1]), data=fields)
    assert saved.status_code == 303, saved.text
