name: pager
description: The refusal that fails a saga says where the service is, and of which order and attempt it is.
start:
  - run: {status: [failed], recipe: [saga]}
nodes:
  page:
    use: http
    with:
      url: "{{ input.error.details.body.url }}/work"
      json: {order: "{{ input.error.details.body.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}
