name: wiki-synthesis
description: Has a slow service turn a draft into a wiki page, then stores the page.
inputs:
  service: {type: string, description: The service's URL.}
  slug: {type: string}
  draft: {type: string}
nodes:
  synthesise:
    use: http
    with:
      url: "{{ input.service }}/synthesise"
      json: {draft: "{{ input.draft }}"}
      callback: true
    pending: {timeout: 1h}
    parse:
      from: data.text
      schema:
        type: object
        required: [title, body]
        properties: {title: {type: string, minLength: 1}, body: {type: string}}
  store:
    use: http
    after: synthesise
    with:
      method: PUT
      url: "{{ input.service }}/pages/{{ input.slug }}"
      json: "{{ data }}"
