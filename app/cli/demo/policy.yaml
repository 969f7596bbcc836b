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
  reading_list:
    relations:
      curator: [user]
      follower: {granted_to: [user], is: granted or curator}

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
  mia: {full_name: Mia Okafor}
  sam: {full_name: Sam Lindqvist}
  pat: {full_name: Pat Moreno}
  noor: {full_name: Noor Haddad}
  leo: {full_name: Leo Tanaka}
  catalogue: {full_name: Catalogue Service}

groups:
  staff: {members: ["user:sam"]}
  book_club: {members: ["user:pat", "user:noor", "user:leo"]}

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
  - {subject: "user:sam", role: curator, resource: "reading_list:sea-stories"}
  - {subject: "user:pat", role: follower, resource: "reading_list:sea-stories"}

memberships:
  - {subject: "user:pat", resource: "branch:central", slots: [card]}
  - {subject: "user:pat", resource: "branch:archive", slots: [card]}
