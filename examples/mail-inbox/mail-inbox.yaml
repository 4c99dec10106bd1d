name: mail-inbox
description: Looks at a mailbox every minute, announces each mail once, and confirms the files that it brought.
start:
  - cron: "* * * * *"
nodes:
  read:
    use: mailbox
    with: {connection: inbox, since: 7d}
  fresh:
    use: dedupe
    after: read
    with: {items: "{{ data }}", by: id, ttl: 30d}
  each:
    use: foreach
    after: fresh
    with: {items: "{{ data }}", as: mail, on_error: collect}
    nodes:
      announce:
        use: notify
        with: {title: "Mail from {{ mail.from.address }}", message: "{{ mail.problem or mail.subject }}"}
      confirm:
        use: email
        after: announce
        # Two programs that answer each other never stop.
        if: mail.attachments and mail.headers['auto-submitted'] | default('no') == 'no'
        with:
          connection: outbox
          to: "{{ mail.replyTo }}"
          in_reply_to: "{{ mail }}"
          subject: "Re: {{ mail.subject }}"
          text: "Thank you. We have {{ mail.attachments | map(attribute='name') | join(', ') }}."
output:
  handled: "{{ nodes.fresh | length }}"
