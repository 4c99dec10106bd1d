cases:
  - name: a mail with a file is announced and confirmed
    mocks:
      read:
        output:
          - &invoice
            id: a1
            messageId: <17@example.com>
            from: {name: Ada, address: ada@example.com}
            replyTo: [{name: Ada, address: ada@example.com}]
            subject: Invoice 17
            headers: {}
            attachments: [{id: f1, name: invoice.pdf, size: 900, contentType: application/pdf}]
            problem: null
      each.confirm:
        output: {messageId: <18@example.com>, accepted: [ada@example.com], refused: []}
    expect:
      output: {handled: 1}
      calls:
        each.announce: [{title: Mail from ada@example.com, message: Invoice 17}]
        each.confirm: [{subject: "Re: Invoice 17", text: Thank you. We have invoice.pdf.}]

  - name: a mail that an earlier run took starts nothing
    seen: {fresh: [a1]}
    mocks:
      read: {output: [*invoice]}
    expect:
      output: {handled: 0}

  - name: a program's mail is not answered
    mocks:
      read:
        output:
          - id: b2
            from: {name: "", address: mailer-daemon@example.com}
            subject: Undelivered mail
            headers: {auto-submitted: auto-replied}
            attachments: [{id: f2, name: returned.eml, size: 700, contentType: message/rfc822}]
            problem: null
    expect:
      nodes: {"each[0].announce": completed, "each[0].confirm": skipped}
