name: audit
nodes:
  note:
    use: http
    with: {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}}
