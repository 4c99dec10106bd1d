name: approval
nodes:
  review: {use: approval, with: {timeout: 1h}}
  grant: {use: set, after: review.approved, with: {value: granted}}
  deny: {use: set, after: review.rejected, with: {value: denied}}
  close:
    use: http
    after: [grant, deny]
    with: {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}}
output:
  review: "{{ nodes.review }}"
  branch: "{{ nodes.grant | default(nodes.deny) }}"
  close: "{{ nodes.close }}"
