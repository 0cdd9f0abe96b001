# ansible-playbook -i INVENTORY playbook.yml -e pbxmate_deb=PACKAGE -e pbxmate_config=TEMPLATE
- name: Install and configure pbxmate
  hosts: pbx
  become: true
  serial: 1 # never both nodes of a pair at once
  tasks:
    - name: Copy the package
      ansible.builtin.copy:
        src: "{{ pbxmate_deb }}"
        dest: /var/cache/pbxmate.deb
        mode: "0644"

    - name: Install it, and keep the configuration
      ansible.builtin.apt:
        deb: /var/cache/pbxmate.deb

    - name: Write the configuration, if it is valid
      ansible.builtin.template:
        src: "{{ pbxmate_config }}"
        dest: /etc/pbxmate/pbxmate.toml
        group: pbxmate
        mode: "0640"
        validate: pbxmate check --config %s
      diff: false # it holds passwords
      notify: Reload pbxmate

    - name: Start it
      ansible.builtin.systemd:
        name: pbxmate
        enabled: true
        state: started

  handlers:
    - name: Reload pbxmate
      ansible.builtin.systemd:
        name: pbxmate
        state: reloaded
