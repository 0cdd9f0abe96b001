<include>
<!-- pbxmate dialplan, version 1. Print it again after changing the call features. -->
<extension name="pbxmate_show_held" continue="false">
  <condition field="destination_number" expression="^pbxmate_show_held$"/>
  <condition field="${direction} ${channel_name} ${sip_gateway_name}:${dialed_user}${presence_id}" expression="^outbound sofia/\S+ :\S" break="never">
    <action application="set_profile_var" data="caller_id_name=${url_decode(${pbxmate_held_name})}" inline="true"/>
    <action application="set_profile_var" data="caller_id_number=${url_decode(${pbxmate_held_number})}" inline="true"/>
    <action application="set" data="update_ignore_ua=true" inline="true"/>
    <action application="set" data="ignore_display_updates=${pbxmate_held_withheld}" inline="true"/>
  </condition>
  <condition>
    <action application="eval" data="pbxmate_show_held"/>
  </condition>
</extension>
<extension name="pbxmate_parking_down" continue="false">
  <condition field="destination_number" expression="^pbxmate_parking_down$"/>
  <condition field="${bridge_uuid}:${sip_auth_username}${sip_acl_token}" expression="^:." break="never">
    <action application="hangup" data="NORMAL_TEMPORARY_FAILURE"/>
  </condition>
  <condition field="${sip_h_Referred-By} sip:${dialed_user}@" expression="sip:([\w.+-]+)@" break="never">
    <action application="bridge" data="%|[continue_on_fail=true|hangup_after_bridge=true|transfer_ringback=${hold_music}]{originate_timeout=20,ignore_early_media=true}user/$1@${pbxmate_domain}"/>
  </condition>
  <condition break="never">
    <action application="playback" data="{timeout=5000}file_string://${hold_music}!silence_stream://5000"/>
    <action application="set" data="max_session_transfers=70"/>
    <action application="transfer" data="${rdnis} XML ${context}"/>
  </condition>
  <condition>
    <action application="eval" data="pbxmate_parking_down"/>
  </condition>
</extension>
<extension name="pbxmate_bind_keys" continue="false">
  <condition field="destination_number" expression="^pbxmate_bind_keys$"/>
  <condition field="${direction} ${channel_name} ${sip_gateway_name}:${dialed_user}${presence_id}" expression="^outbound sofia/\S+ :\S" break="never">
    <action application="bind_digit_action" data="^^@local@*1@exec[i]:event@Event-Name=CUSTOM,Event-Subclass=pbxmate::key,Action=mask,Watchdog=\${sched_api +2 ${uuid} uuid_broadcast ${uuid} \${url_decode(tone%5Fstream%3A%2F%2FL%3D4%3B%25%28250%2C150%2C480%2C620%29)} aleg}"/>
    <action application="bind_digit_action" data="^^@local@*2@exec[i]:event@Event-Name=CUSTOM,Event-Subclass=pbxmate::key,Action=unmask,Watchdog=\${sched_api +3 ${uuid} uuid_broadcast ${uuid} \${url_decode(tone%5Fstream%3A%2F%2FL%3D4%3B%25%28250%2C150%2C480%2C620%29)} aleg}"/>
    <action application="set" data="pbxmate_bound=${core_uuid}"/>
  </condition>
  <condition>
    <action application="eval" data="pbxmate_bind_keys"/>
  </condition>
</extension>
<extension name="pbxmate_domain" continue="true">
  <condition field="${domain_name} ${pbxmate_domain} ${dialed_domain} ${domain}" expression="([\w.-]+)">
    <action application="export" data="pbxmate_domain=$1" inline="true"/>
  </condition>
</extension>
<extension name="pbxmate_held" continue="true">
  <condition></condition>
  <condition field="${direction} ${channel_name} :${sip_auth_username}${sip_acl_token}" expression="^inbound sofia/\S+ :\S">
    <action application="unset" data="nolocal:execute_on_originate_pbxmate"/>
  </condition>
  <condition field="${bridge_uuid}:${hash(select/pbxmate_held/${user_name}@${domain_name})}" expression="^:v1,([^,]+),(.+)$">
    <action application="set" data="pbxmate_holder=$1" inline="true"/>
    <action application="set" data="pbxmate_party=$2" inline="true"/>
  </condition>
  <condition field="${eval(uuid:${pbxmate_holder} \${Channel-Call-State} \${variable_signal_bond})} ${pbxmate_party}" expression="^HELD (\S+) \1,(.+),(.+),(true|false)$">
    <action application="export" data="nolocal:pbxmate_held=$1"/>
    <action application="export" data="nolocal:pbxmate_held_name=$2"/>
    <action application="export" data="nolocal:pbxmate_held_number=$3"/>
    <action application="export" data="nolocal:pbxmate_held_withheld=$4"/>
    <action application="export" data="nolocal:execute_on_originate_pbxmate=execute_extension pbxmate_show_held XML ${context}"/>
  </condition>
</extension>
<extension name="pbxmate_talking" continue="true">
  <condition></condition>
  <condition field="${direction} ${channel_name} :${sip_auth_username}${sip_acl_token}" expression="^inbound sofia/\S+ :\S"/>
  <condition field="${bridge_uuid}:${hash(select/pbxmate_talking/${user_name}@${domain_name})}" expression="^:v1,([^,]+),(.+)$">
    <action application="set" data="pbxmate_holder=$1" inline="true"/>
    <action application="set" data="pbxmate_party=$2" inline="true"/>
  </condition>
  <condition field="${eval(uuid:${pbxmate_holder} \${Channel-Call-State} \${variable_signal_bond})} ${pbxmate_party}" expression="^HELD (\S+) \1,(.+),(.+),(true|false)$">
    <action application="export" data="nolocal:pbxmate_held=$1"/>
    <action application="export" data="nolocal:pbxmate_held_name=$2"/>
    <action application="export" data="nolocal:pbxmate_held_number=$3"/>
    <action application="export" data="nolocal:pbxmate_held_withheld=$4"/>
    <action application="export" data="nolocal:execute_on_originate_pbxmate=execute_extension pbxmate_show_held XML ${context}"/>
  </condition>
</extension>
<extension name="pbxmate_recording" continue="true">
  <condition>
    <action application="set" data="RECORD_APPEND=${cond(x${recovered} == xtrue ? true : '${RECORD_APPEND}')}"/>
    <action application="export" data="nolocal:execute_on_answer_pbxmate=execute_extension pbxmate_bind_keys XML ${context}"/>
  </condition>
  <condition field="${pbxmate_bound}" expression="^$"/>
  <condition field="${direction} ${channel_name} :${sip_auth_username}${sip_acl_token}" expression="^inbound sofia/\S+ :\S">
    <action application="bind_digit_action" data="^^@local@*1@exec[i]:event@Event-Name=CUSTOM,Event-Subclass=pbxmate::key,Action=mask,Watchdog=\${sched_api +2 ${uuid} uuid_broadcast ${uuid} \${url_decode(tone%5Fstream%3A%2F%2FL%3D4%3B%25%28250%2C150%2C480%2C620%29)} aleg}"/>
    <action application="bind_digit_action" data="^^@local@*2@exec[i]:event@Event-Name=CUSTOM,Event-Subclass=pbxmate::key,Action=unmask,Watchdog=\${sched_api +3 ${uuid} uuid_broadcast ${uuid} \${url_decode(tone%5Fstream%3A%2F%2FL%3D4%3B%25%28250%2C150%2C480%2C620%29)} aleg}"/>
    <action application="set" data="pbxmate_bound=${core_uuid}"/>
  </condition>
</extension>
<extension name="pbxmate_parking" continue="false">
  <condition></condition>
  <condition field="destination_number" expression="^(\*771|\*772|\*773)$">
    <action application="eval" data="${sched_api(+2 pbxmate-parking-${uuid} uuid_transfer ${uuid} pbxmate_parking_down XML ${context})}"/>
    <action application="park" data="%[pbxmate_asking=$1,pbxmate_visit=${create_uuid()}]"/>
  </condition>
</extension>
</include>
