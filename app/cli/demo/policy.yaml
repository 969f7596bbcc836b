# A town library. Roles cascade from a branch to its shelves and their books.
version: 1

scopes:
  branch: {reads: [visit], writes: [order_books]}
  shelf: {parent: branch, writes: [restock]}
  book:
    parent: shelf
    reads: [read]
    writes: [borrow, withdraw]
    defaults: {damaged: false}

roles:
  visitor: {permissions: [visit, read]}
  patron: {inherits: [visitor], permissions: [borrow], scheme_managed: true}
  librarian: {inherits: [patron], permissions: [restock]}
  manager: {inherits: [librarian], permissions: [order_books, withdraw], can_grant: [librarian, patron]}

schemes:
  system: {roles: {branch: {card: patron}}}
  reference_only: {scope: branch, withholds: {branch: {card: [borrow]}}}

rules:
  damaged_books_stay: {forbid: [borrow], when: resource.damaged, unless: [librarian]}

users:
  mia: {full_name: The demo's manager}
  sam: {full_name: The demo's librarian}
  pat: {full_name: The demo's patron}
  catalogue: {full_name: The demo's catalogue service}

groups:
  staff: {members: ["user:sam"]}

resources:
  "branch:central": {}
  "shelf:novels": {parent: "branch:central"}
  "book:moby-dick": {parent: "shelf:novels"}
  "book:emma": {parent: "shelf:novels", attributes: {damaged: true}}
  "branch:archive": {scheme: reference_only}
  "shelf:maps": {parent: "branch:archive"}
  "book:atlas": {parent: "shelf:maps"}

grants:
  - {subject: "user:mia", role: manager}
  - {subject: "group:staff", role: librarian, resource: "branch:central"}
  - {subject: "user:catalogue", role: grantline.decider}

memberships:
  - {subject: "user:pat", resource: "branch:central", slots: [card]}
  - {subject: "user:pat", resource: "branch:archive", slots: [card]}
