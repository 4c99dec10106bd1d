name: paged-export
description: Reads every page of an API that answers {items, next}, and saves the items as one CSV file.
inputs:
  url: {type: string}
nodes:
  pages:
    use: loop
    with: {until: data.next is none, max: 200}
    nodes:
      get:
        use: http
        with: {url: "{{ input.url }}", query: {cursor: "{{ previous.next | default(none) }}"}}
    output:
      items: "{{ (previous.items | default([])) + nodes.get.items }}"
      next: "{{ nodes.get.next | default(none) }}"
  csv: {use: convert, after: pages, with: {to: csv, value: "{{ data.items }}"}}
  file: {use: export, after: csv, with: {filename: items.csv}}
output:
  rows: "{{ nodes.pages.items | length }}"
  file: "{{ nodes.file.name }}"
