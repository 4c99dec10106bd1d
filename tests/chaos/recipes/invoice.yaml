name: invoice
nodes:
  pay: {use: http, with: {url: "{{ input.url }}/task", json: {order: "{{ input.order }}", step: pay}, callback: true}}
