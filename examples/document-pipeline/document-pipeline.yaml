name: document-pipeline
description: Fetches a page, swaps some words and summarises it, with components written in Python.
inputs:
  url: {type: string}
  words: {type: object, additionalProperties: {type: string}, default: {}}
nodes:
  fetch: {use: fetch, with: {url: "{{ input.url }}"}}
  load: {use: load, after: fetch, with: {html: "{{ data.html }}"}}
  replace: {use: replace, after: load, with: {text: "{{ data.text }}", words: "{{ input.words }}"}}
  summarise: {use: summarise, after: replace, with: {text: "{{ data }}", sentences: 1}}
output:
  title: "{{ nodes.load.title }}"
  summary: "{{ nodes.summarise.summary }}"
