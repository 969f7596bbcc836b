version: 1

scopes:
  project: {reads: [view], writes: [add_note]}
  note: {parent: project, reads: [read], writes: [edit], defaults: {author: null}}
roles:
  reader: {permissions: [project.view, note.read]}
  writer: {inherits: [reader], permissions: [project.add_note]}
rules:
  authors_edit: {allow: [note.edit], requires: [writer], when: resource.author == subject.id}

users:
  notes-app: {full_name: The notes application}
  ann: {}
  bob: {}
  cy: {}
resources:
  "project:apollo": {}
grants:
  - {subject: "user:notes-app", role: grantline.sync}
  - {subject: "user:ann", role: writer, resource: "project:apollo"}
  - {subject: "user:bob", role: reader, resource: "project:apollo"}

tests:
  - {subject: "user:ann", action: add_note, resource: "project:apollo", expect: allow}
  - {subject: "user:bob", action: add_note, resource: "project:apollo", expect: deny}
  - {subject: "user:bob", action: read, resource: "note:new", parent: "project:apollo", expect: allow}
  - {subject: "user:cy", action: read, resource: "note:new", parent: "project:apollo", expect: deny}
  - name: a writer edits their own note
    subject: "user:ann"
    action: edit
    resource: "note:new"
    parent: "project:apollo"
    attributes: {author: ann}
    expect: allow
  - name: but nobody else's
    subject: "user:ann"
    action: edit
    resource: "note:new"
    parent: "project:apollo"
    attributes: {author: bob}
    expect: deny
